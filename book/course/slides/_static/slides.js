// A slider that kept the focus would swallow the arrow keys, and so the lecturer's clicker.
document.addEventListener("pointerup", () => {
  if (document.activeElement.type === "range") document.activeElement.blur();
});

// The speaker's window has none of our styles. It would show each formula's hidden copy too, and
// cut a long formula off.
window.addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  document.querySelectorAll(".notes mjx-assistive-mml").forEach((copy) => copy.remove());
  document.querySelectorAll(".notes svg").forEach((formula) => (formula.style.maxWidth = "100%"));
});
