<template>
  <div class="address" @keydown.esc="close">
    <button ref="button" class="copy-link" @click="copy">Copy link</button>
    <section v-show="said" aria-label="Link">
      <header>
        <p role="status"><b>{{ said }}</b> {{ said && state.left_out }}</p>
        <button class="close" aria-label="Close the link" @click="close">×</button>
      </header>
      <input ref="field" type="text" readonly aria-label="Link to this screen" :value="link" @focus="$event.target.select()">
    </section>
  </div>
</template>

<script>
const AWAY = ["pointerdown", "focusin"];
const PAUSE = 350; // browsers refuse more than about three changes of address a second

module.exports = {
  data: () => ({ said: "" }),
  computed: {
    link() { return `${location.origin}${location.pathname}#${this.state.address}`; },
  },
  watch: {
    state(now, before) {
      if (now.address !== before.address) this.said = "";
      if (now.entries !== before.entries) {
        this.write();
        history.pushState(null, "", `#${now.address}`);
      } else if (now.rewrites !== before.rewrites) {
        this.unwritten = now.address;
        this.timer = this.timer || setTimeout(this.write, 100); // once the outcome has been painted
      }
    },
  },
  mounted() {
    if (this.state.rewrites) history.replaceState(null, "", `#${this.state.address}`);
    window.addEventListener("popstate", this.moved);
    for (const kind of AWAY) window.addEventListener(kind, this.away);
  },
  destroyed() {
    clearTimeout(this.timer);
    window.removeEventListener("popstate", this.moved);
    for (const kind of AWAY) window.removeEventListener(kind, this.away);
  },
  methods: {
    write() {
      clearTimeout(this.timer);
      this.timer = this.unwritten ? setTimeout(this.write, PAUSE) : null;
      if (this.unwritten) history.replaceState(null, "", `#${this.unwritten}`);
      this.unwritten = null;
    },
    moved() {
      this.unwritten = null;
      this.follow(location.hash.slice(1, 10000));
    },
    async copy() {
      try {
        await navigator.clipboard.writeText(this.link);
        this.said = "Link copied.";
      } catch (unavailable) { // as on a classroom's plain http
        this.said = "Copy this link.";
        await this.$nextTick();
        this.$refs.field.focus();
        if (document.execCommand("copy")) this.said = "Link copied.";
      }
    },
    away(event) { if (!this.$el.contains(event.target)) this.said = ""; },
    close() {
      this.said = "";
      this.$refs.button.focus();
    },
  },
};
</script>
