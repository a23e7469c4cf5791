<template>
  <div class="task">
    <button :class="state.busy ? 'plain' : 'primary'" @click="act([state.busy ? 'cancel' : 'analyse', 0])">{{ state.busy ? "Cancel" : "Run" }}</button>
    <progress v-if="state.busy && state.share && state.share < 1" aria-label="Progress" :value="state.share"></progress>
    <progress v-else-if="state.busy" aria-label="Progress"></progress>
    <span aria-live="polite">{{ state.said }}</span>
  </div>
</template>

<script>
module.exports = {
  watch: {
    state() { this.wind(); },
  },
  mounted() { this.wind(); },
  destroyed() { clearTimeout(this.timer); },
  methods: {
    // The browser asks how far the work is, so its thread never has to touch the page.
    wind() {
      clearTimeout(this.timer);
      if (this.state.watching) this.timer = setTimeout(() => this.look(), 250);
    },
  },
};
</script>
