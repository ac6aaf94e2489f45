// The search takes a leading minus for "without this word", so --lateness would find nothing.
// U+2010 looks the same, and mkdocs.yml lists it among the marks that separate words.
document.querySelector(".md-search__input").addEventListener("input", ({ target }) => {
  const caret = target.selectionStart;
  const query = target.value.replace(/(?<=^|\s)--/g, "\u2010\u2010");
  if (query !== target.value) {
    target.value = query;
    target.setSelectionRange(caret, caret);
  }
});
