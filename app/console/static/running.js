// A repeat does nothing more anyway. Dropping a double click's second half keeps the first one's answer in view.
let lastSent = -Infinity;
document.addEventListener("submit", (event) => {
  if (event.timeStamp - lastSent < 1000) event.preventDefault();
  else lastSent = event.timeStamp;
});
