// Explains mistakes in the design form as they are made. Without this file, "Check without saving" does it.
const form = document.querySelector("form.design");
const address = form.getAttribute("action");
const prefix = address.replace(/\W+/g, "-").replace(/^-/, "");
const touched = new Set([...form.querySelectorAll(".error")].map((p) => p.id.slice(prefix.length + 1, -6)));
let timer, asked = 0, pressed = false;

function paragraph(className, textContent) {
  return Object.assign(document.createElement("p"), { className, textContent });
}

function describe(control, id, wrong) {
  const ids = (control.getAttribute("aria-describedby") ?? "").split(" ").filter((each) => each && each !== id);
  control.setAttribute("aria-describedby", [...ids, ...(wrong ? [id] : [])].join(" "));
  if (wrong && !control.matches("fieldset")) control.setAttribute("aria-invalid", "true");
  else control.removeAttribute("aria-invalid");
}

function mark(name, message) {
  const field = form.querySelector(`[name="${name}"]`);
  if (!field) return;
  const error = Object.assign(paragraph("error", message), { id: `${prefix}-${name}-error` });
  const control = field.closest(".choices") ?? field;
  (control.querySelector(".options, .row") ?? control).before(error);
  describe(control, error.id, true);
}

function show({ errors, unfilled, summary, warnings }) {
  for (const error of form.querySelectorAll(".error")) {
    for (const control of form.querySelectorAll(`[aria-describedby~="${error.id}"]`)) describe(control, error.id, false);
    error.remove();
  }
  // A field that has not been reached yet is no mistake.
  const mistakes = Object.entries(errors).filter(([name]) => touched.has(name) || !unfilled.includes(name));
  for (const [name, message] of mistakes) mark(name, message);
  document.getElementById("verdict").replaceChildren(
    ...(summary ? [paragraph("notice good", `${summary} Nothing is saved yet.`)] : []),
    ...warnings.map((warning) => paragraph("notice warn", warning)),
    ...mistakes.slice(0, 1).map(([name, message]) => paragraph("notice bad", name ? "Check what is marked above." : message)),
  );
}

async function check() {
  const turn = ++asked;
  const body = new URLSearchParams(new FormData(form));
  body.set("live", "yes");
  const reply = await fetch(`${address}/check`, { method: "POST", body, redirect: "error" })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
  if (turn !== asked) return;
  // The page must not move under a click that has begun.
  if (pressed) return soon();
  show(reply ?? { errors: { "": "The form could not be checked. Your sign-in may have ended." }, unfilled: [], warnings: [] });
}

function soon() {
  clearTimeout(timer);
  timer = setTimeout(check, 500);
}

form.addEventListener("input", (event) => {
  touched.add(event.target.name);
  soon();
});
for (const type of ["pointerdown", "pointerup", "pointercancel"]) {
  document.addEventListener(type, () => (pressed = type === "pointerdown"));
}
