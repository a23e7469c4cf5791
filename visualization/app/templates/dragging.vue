<template>
  <span hidden></span>
</template>

<script>
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const STEP = 10, SLOP = 5;

module.exports = {
  watch: {
    drawn() {
      this.sent = null;
      if (this.waiting) this.send(this.waiting);
    },
  },
  mounted() {
    const signal = (this.listening = new AbortController()).signal, area = this.$el.parentElement;
    area.addEventListener("pointerdown", this.grab, { signal });
    area.addEventListener("keydown", this.nudge, { signal });
    area.addEventListener("touchmove", event => this.held && event.preventDefault(), { signal, passive: false });
    area.addEventListener("click", event => this.dragged && event.stopPropagation(), { signal, capture: true });
    window.addEventListener("pointermove", this.drag, { signal });
    for (const end of ["pointerup", "pointercancel"]) window.addEventListener(end, this.drop, { signal });
  },
  destroyed() { this.listening.abort(); },
  methods: {
    bank(event) {
      const node = event.target.closest("svg.network .bank");
      return node && { svg: node.ownerSVGElement, at: ["bank", "x", "y"].map(key => Number(node.dataset[key])) };
    },
    grab(event) {
      const bank = event.isPrimary && !event.button && this.bank(event);
      this.held = bank && { ...bank, pointer: event.pointerId, x: event.clientX, y: event.clientY };
      this.dragged = false;
    },
    drag(event) {
      if (!this.held || event.pointerId !== this.held.pointer) return;
      const { svg, at: [bank, x, y] } = this.held, dx = event.clientX - this.held.x, dy = event.clientY - this.held.y;
      if (!svg.isConnected || (!this.dragged && Math.hypot(dx, dy) < SLOP)) return;
      const scale = svg.getScreenCTM();
      this.dragged = true;
      this.send(["move", bank, x + dx / scale.a, y + dy / scale.d]);
    },
    drop() {
      this.held = null;
      setTimeout(() => (this.dragged = false)); // after the click that ends a drag, which selects nothing
    },
    nudge(event) {
      const bank = ARROWS[event.key] && !(event.altKey || event.ctrlKey || event.metaKey) && this.bank(event);
      if (!bank) return;
      event.preventDefault();
      const [action, number, ...owed] = this.waiting || [], more = action === "nudge" && number === bank.at[0];
      this.send(["nudge", bank.at[0], ...ARROWS[event.key].map((way, k) => STEP * way + (more ? owed[k] : 0))]);
    },
    // The next move is sent only once the last has been drawn, so no queue builds up.
    send(call) {
      this.waiting = this.sent ? call : null;
      if (!this.sent) this.act((this.sent = call));
    },
  },
};
</script>
