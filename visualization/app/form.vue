<template>
  <div class="form" :data-refused="refused">
    <div v-for="c in controls" :key="c.name" class="control">
      <label>
        <span>{{ c.label }}</span>
        <select v-if="c.kind === 'choice'" :aria-label="c.label" :value="c.value" @change="changed([c.name, $event.target.value])">
          <option v-for="choice in c.choices" :key="choice" :value="choice">{{ (c.labels || {}).hasOwnProperty(choice) ? c.labels[choice] : choice || "none" }}</option>
        </select>
        <input v-else-if="c.kind === 'switch'" type="checkbox" :checked="c.value" @change="changed([c.name, $event.target.checked])">
        <input v-else type="text" :class="c.kind" :value="c.value" :ref="c.name" @change="changed([c.name, $event.target.value])">
      </label>
      <input v-if="c.kind === 'slider'" type="range" :aria-label="c.label + ' slider'" :min="c.min" :max="c.max" :step="c.step"
             :value="c.value" @input="$refs[c.name][0].value = $event.target.value" @change="changed([c.name, $event.target.value])">
      <p v-if="c.help" class="aside">{{ c.help }}</p>
    </div>
  </div>
</template>
