// Conveniences only. Every page works without this file.
for (const button of document.querySelectorAll("[data-print]")) {
  button.hidden = false;
  button.addEventListener("click", () => window.print());
}
// Back must neither send an enrollment's form again nor bring back the last participant's answers.
for (const form of document.querySelectorAll("form.fresh")) {
  const randomization = form.elements.randomization;
  const query = randomization ? `?${new URLSearchParams({ randomization: randomization.value })}` : "";
  const blank = form.getAttribute("action") + query;
  history.replaceState(null, "", blank);
  window.addEventListener("pageshow", (event) => event.persisted && location.replace(blank));
}
