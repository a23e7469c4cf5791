<template>
  <div :class="kind" tabindex="-1" @click="call" @keydown="key" @change="pass" @input="slide" @focusin="enter"></div>
</template>

<script>
const FIELD = "input, select, textarea";
const identity = node => ["action", "name", "value"].map(key => node.dataset[key]).join(" ");

// Make one node's children like another's, keeping those that fit: so focus, scrolling and a drag outlive a redraw.
function morph(live, wanted, sliding) {
  const nodes = [...wanted.childNodes], present = [...live.childNodes];
  nodes.forEach((node, k) => {
    const old = present[k];
    if (!old) live.appendChild(node);
    else if (old.nodeName !== node.nodeName || old.type !== node.type) old.replaceWith(node);
    else if (old.nodeType !== Node.ELEMENT_NODE) old.nodeValue = node.nodeValue;
    else if (!old.isEqualNode(node) || old.matches(FIELD) || old.querySelector(FIELD)) adopt(old, node, sliding);
  });
  present.slice(nodes.length).forEach(node => node.remove());
}

function adopt(old, node, sliding) {
  const field = old.matches(FIELD) && old.type !== "file", { value, checked } = node;
  const typing = old === document.activeElement && old.isEqualNode(node) && !old.matches("[type=range], [type=checkbox], select");
  if (old.nodeName === "DETAILS" && old.className === node.className) node.open = old.open;
  for (const { name } of [...old.attributes]) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  morph(old, node, sliding);
  if (field && !typing && old !== sliding) Object.assign(old, { value, checked });
}

module.exports = {
  watch: {
    markup() {
      const before = this.bankOnShow();
      this.draw();
      // Where the columns are stacked, the panel of a bank that was just tapped is below the fold.
      if (this.bankOnShow() && this.bankOnShow() !== before && matchMedia("(max-width: 1000px)").matches)
        this.$el.querySelector(".bank-panel").scrollIntoView({ block: "nearest" });
    },
    drawn() {
      this.sliding = null;
      if (this.waiting) this.slide({ target: this.waiting });
    },
  },
  mounted() { this.draw(); },
  destroyed() {
    // An action in this drawing has opened another page, so focus goes to that page's tab.
    const tab = () => this.app && document.activeElement === document.body && this.app.querySelector(".top .chosen");
    setTimeout(() => tab() && tab().focus({ preventScroll: true }));
  },
  methods: {
    draw() {
      const wanted = document.createElement("div"), focused = document.activeElement;
      const held = this.$el.contains(focused) && identity(focused);
      wanted.innerHTML = this.markup;
      for (const node of wanted.querySelectorAll("[data-action]:not([tabindex])")) node.setAttribute("tabindex", 0);
      morph(this.$el, wanted, this.waiting || this.sliding);
      if (!held || (focused === document.activeElement && !focused.disabled && identity(focused) === held)) return;
      const usable = [...this.$el.querySelectorAll("[data-action]:not(:disabled)")];
      const successor = usable.find(node => identity(node) === held) || usable.find(node => node === focused);
      const back = !this.markup && this.before && this.before.isConnected && this.before;
      (successor || back || this.$el).focus({ preventScroll: true });
    },
    bankOnShow() {
      const heading = this.$el.querySelector(".bank-panel h2");
      return heading && heading.textContent;
    },
    enter({ relatedTarget }) {
      this.app = this.$el.closest(".knockon");
      if (!this.$el.contains(relatedTarget)) this.before = relatedTarget;
    },
    // A bank has a name too, but goes by its position.
    subject({ dataset }) { return "name" in dataset && !("bank" in dataset) ? dataset.name : Number(dataset.value); },
    call(event) {
      const target = event.target.closest("[data-action]");
      if (target && !target.disabled && !event.target.matches(FIELD)) this.act([target.dataset.action, this.subject(target)]);
    },
    key(event) {
      if (!["Enter", " "].includes(event.key) || !event.target.matches(`[data-action]:not(button, ${FIELD})`)) return;
      event.preventDefault();
      this.call(event);
    },
    pass({ target }) { if (target.matches("[data-action]:not([data-live])")) this.send(target); },
    // A live input sends its next value only once the last has been drawn, so no queue builds up.
    slide({ target }) {
      if (!target.matches("[data-action][data-live]")) return;
      this.waiting = this.sliding ? target : null;
      if (!this.sliding) this.send((this.sliding = target));
    },
    send(target) {
      this.act([target.dataset.action, this.subject(target), target.type === "checkbox" ? target.checked : target.value]);
    },
  },
};
</script>
