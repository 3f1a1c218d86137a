// A formula shrinks to fit a narrow column. One that would become too small scrolls.
window.addEventListener("load", async () => {
  const SMALLEST = 0.58;
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const formulae = [...document.querySelectorAll("article .math mjx-math")];

  function fit() {
    for (const formula of formulae) formula.style.fontSize = "";
    // All are measured before any is changed, so that the page is laid out only once.
    const rooms = formulae.map((formula) => {
      const { clientWidth } = formula.closest("span.math") ?? formula.parentNode;
      const overflows = clientWidth > 0 && formula.offsetWidth > clientWidth + 1;
      return overflows ? clientWidth / formula.offsetWidth : 1;
    });
    rooms.forEach((room, i) => {
      if (room < 1) formulae[i].style.fontSize = `${Math.max(0.99 * room, SMALLEST)}em`;
    });
  }

  let width;
  new ResizeObserver(([{ contentRect }]) => {
    if (contentRect.width !== width) requestAnimationFrame(fit);
    width = contentRect.width;
  }).observe(document.querySelector("article") ?? document.body);
});
