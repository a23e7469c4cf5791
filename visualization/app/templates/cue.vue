<template>
  <span hidden></span>
</template>

<script>
const MOST_FRAMES = 120, INTERRUPTIONS = ["pointerdown", "keydown", "wheel"];

module.exports = {
  watch: {
    "cue.serial"() { this.follow(this.cue, MOST_FRAMES); },
  },
  mounted() { INTERRUPTIONS.forEach(kind => window.addEventListener(kind, this.interrupt, { passive: true })); },
  destroyed() {
    INTERRUPTIONS.forEach(kind => window.removeEventListener(kind, this.interrupt));
    this.interrupt();
  },
  methods: {
    // The other parts of the page arrive in messages of their own, so the target may not be there yet.
    follow(cue, frames) {
      this.interrupt();
      requestAnimationFrame(() => {
        const page = this.$el.closest(".learn");
        if (!page || !cue.show || cue.serial !== this.cue.serial) return;
        const shown = page.querySelector(cue.show), focused = page.querySelector(`${cue.focus}:not(:disabled)`);
        if (!shown || !focused) return frames && this.follow(cue, frames - 1);
        focused.focus({ preventScroll: true });
        this.pending = shown;
        this.timer = setTimeout(this.reveal, 1000 * cue.wait);
      });
    },
    // The pause lets the last round be seen. A key ends it, since the focus has gone ahead; a touch calls the move off.
    interrupt(event) {
      if (event && event.type === "keydown") this.reveal();
      clearTimeout(this.timer);
      this.pending = null;
    },
    reveal() {
      const shown = this.pending, calm = matchMedia("(prefers-reduced-motion: reduce)").matches;
      this.pending = null;
      if (!shown) return;
      const { top, bottom } = shown.getBoundingClientRect(), block = shown.matches(".runs") ? "nearest" : "start";
      if (top < -1 || bottom > innerHeight + 1) shown.scrollIntoView({ block, behavior: calm ? "auto" : "smooth" });
    },
  },
};
</script>
