<template>
  <span hidden></span>
</template>

<script>
const KEY = "knockon-tab";

// The token is in storage only between two pages, so a duplicated tab, which gets a copy of the storage, gets no token.
module.exports = {
  mounted() {
    this.offered = this.take();
    const [visit] = performance.getEntriesByType("navigation");
    this.arrive([this.offered, location.hash.slice(1, 10000), Boolean(visit) && visit.type === "reload"]);
    window.addEventListener("pagehide", this.store);
    window.addEventListener("pageshow", this.take);
    document.addEventListener("freeze", this.store); // a tab in the background may be discarded, and loaded again later
    document.addEventListener("resume", this.take);
  },
  methods: {
    take() {
      try {
        const token = sessionStorage.getItem(KEY);
        sessionStorage.removeItem(KEY);
        return token || "";
      } catch (forbidden) {
        return "";
      }
    },
    store() {
      try {
        sessionStorage.setItem(KEY, this.token || this.offered);
      } catch (forbidden) {} // the address still brings back all that it holds
    },
  },
};
</script>
