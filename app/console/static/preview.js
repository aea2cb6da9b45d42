// Fetches the simulation once the page is there. Without this file, the button "Assess" does it.
const awaited = document.getElementById("assessment-awaited");

async function assess() {
  const withoutScript = awaited.textContent;
  awaited.textContent = "Simulating this design…";
  const address = new URL(location);
  address.searchParams.set("assess", "yes");
  try {
    const reply = await fetch(address, { redirect: "error" });
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    awaited.replaceWith(...page.getElementById("assessment").childNodes);
  } catch {
    awaited.textContent = withoutScript;
  }
}

if (awaited) assess();
