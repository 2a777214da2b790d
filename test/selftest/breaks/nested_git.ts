/** Breaks of what protects nested repositories. */

export default {
  "nested-git": [[["it.cover = coverOf(it, all, scene);", ""]], /can be written/],
  "new-git": [[["for (const gitDir of open) this.#search(gitDir);", ""]], /would run/],
};
