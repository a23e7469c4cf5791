<template>
  <div :class="kind" v-html="markup" @click="call" @keydown.enter.prevent="call"></div>
</template>

<script>
module.exports = {
  methods: {
    call(event) {
      const target = event.target.closest("[data-action]");
      if (target && !target.disabled) this.act([target.dataset.action, Number(target.dataset.value)]);
    },
  },
};
</script>
