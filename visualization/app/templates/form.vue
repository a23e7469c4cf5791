<template>
  <div class="form">
    <component :is="group.fold ? 'details' : 'div'" v-for="group in groups" :key="group.fold" :class="{ fold: group.fold }">
      <summary v-if="group.fold">{{ group.fold }}</summary>
      <div v-for="c in group.controls" :key="c.name" class="control" :class="{ idle: c.idle }">
        <label>
          <span>{{ c.label }}</span>
          <select v-if="c.kind === 'choice'" :aria-label="c.label" :aria-description="c.help" :value="shown(c)" @change="send(c, $event.target.value)">
            <!-- In capitals it is a plain attribute: Vue would write `value` to every bank's option on every redraw. -->
            <option v-for="choice in c.choices" :key="choice" :VALUE="choice">{{ (c.labels || {}).hasOwnProperty(choice) ? c.labels[choice] : choice || "none" }}</option>
          </select>
          <input v-else-if="c.kind === 'switch'" type="checkbox" :aria-description="c.help" :checked="shown(c)" @change="send(c, $event.target.checked)">
          <input v-else type="text" :class="c.kind" :aria-description="c.help" :value="c.name in typed ? typed[c.name] : shown(c)"
                 @input="$set(typed, c.name, $event.target.value)" @change="send(c, $event.target.value)" @blur="$delete(typed, c.name)">
        </label>
        <input v-if="c.kind === 'slider'" type="range" :aria-label="c.label + ' slider'" :min="c.min" :max="c.max" :step="c.step"
               :value="Number(shown(c)) || 0" @input="send(c, $event.target.value)">
        <p v-if="c.help" class="aside">{{ c.help }}</p>
      </div>
    </component>
  </div>
</template>

<script>
module.exports = {
  // A change is sent only once the last has been drawn. Until then each control's latest value waits, so no queue builds up.
  data: () => ({ typed: {}, waiting: {}, sent: {} }),
  computed: {
    controls() { return JSON.parse(this.described); },
    groups() {
      const folds = [...new Set(this.controls.map(c => c.fold || ""))];
      return folds.map(fold => ({ fold, controls: this.controls.filter(c => (c.fold || "") === fold) }));
    },
    inUse() { return this.groups.filter(group => group.controls[0].unfolded).map(group => group.fold).join("\n"); },
  },
  watch: {
    drawn() {
      this.sent = {};
      this.flush();
    },
    inUse() { this.$nextTick(this.unfold); },
  },
  mounted() { this.unfold(); },
  methods: {
    shown(c) { return { [c.name]: c.value, ...this.sent, ...this.waiting }[c.name]; },
    send(c, value) {
      this.$delete(this.typed, c.name);
      this.$set(this.waiting, c.name, value);
      if (!Object.keys(this.sent).length) this.flush();
    },
    flush() {
      for (const [name, value] of Object.entries(this.waiting)) this.changed([name, value]);
      [this.sent, this.waiting] = [this.waiting, {}];
    },
    unfold() {
      for (const summary of this.$el.querySelectorAll("summary")) {
        if (this.inUse.split("\n").includes(summary.textContent)) summary.parentNode.open = true;
      }
    },
  },
};
</script>
