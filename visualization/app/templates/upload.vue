<template>
  <div class="form">
    <div v-for="table in tables" :key="table.name" class="control">
      <div class="chooser">
        <label class="plain">{{ table.label }}…<input type="file" :aria-label="table.label + ' file'" @change="send(table.name, $event.target)"></label>
        <span :data-table="table.name">{{ table.file }}</span>
        <button v-if="table.file" class="close" :aria-label="'Remove ' + table.name" @click="chosen([table.name, '', 0])">×</button>
      </div>
      <p class="aside">{{ table.help }}</p>
    </div>
  </div>
</template>

<script>
module.exports = {
  methods: {
    async send(table, input) {
      const file = input.files[0];
      if (!file) return;
      const content = file.size && file.size <= this.most ? [await file.arrayBuffer()] : [];
      input.value = ""; // so that the same file, once mended, can be chosen again
      this.chosen([table, file.name, file.size], content);
    },
  },
};
</script>
