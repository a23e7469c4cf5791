<template>
  <fieldset class="transport" :disabled="state.locked">
    <button class="primary play" @click="act(['pace', moving ? 'paused' : 'playing'])">{{ moving ? "Pause" : "Play" }}</button>
    <button class="plain" :aria-disabled="String(state.ended)" @click="act(['step', 1])">Step</button>
    <button class="plain" :aria-disabled="String(state.ended)" @click="act(['pace', 'rushing'])">To the end</button>
    <button class="plain" @click="act(['reset', null])">Reset</button>
    <input type="range" aria-label="Round" min="-1" :max="state.last" :value="dragged === null ? state.shown : dragged"
           :aria-valuetext="state.shown < 0 ? 'before the shock' : 'round ' + state.shown" @input="drag" @change="drop">
    <select v-model.number="delay" aria-label="Speed">
      <option value="4000">Slow</option>
      <option value="2000">Normal</option>
      <option value="500">Fast</option>
    </select>
  </fieldset>
</template>

<script>
module.exports = {
  data: () => ({ delay: 2000, dragged: null }),
  computed: {
    moving() { return this.state.pace !== "paused"; },
  },
  watch: {
    state() { this.wind(); },
  },
  mounted() { this.wind(); },
  destroyed() { clearTimeout(this.timer); clearTimeout(this.seeking); },
  methods: {
    // The next round is asked for only once the last has arrived, so a slow model builds up no queue.
    wind() {
      clearTimeout(this.timer);
      const wait = this.state.shown < 0 ? 300 : this.delay;
      if (this.moving) this.timer = setTimeout(() => this.act(["tick", null]), wait);
      if (this.dragged === this.state.shown || this.moving) this.dragged = null;
    },
    drag(event) {
      this.dragged = Number(event.target.value);
      clearTimeout(this.seeking);
      this.seeking = setTimeout(() => this.drop(event), 60);
    },
    drop(event) {
      clearTimeout(this.seeking);
      const round = Number(event.target.value);
      if (round === this.state.shown) this.dragged = null;
      this.act(["seek", round]);
    },
  },
};
</script>
