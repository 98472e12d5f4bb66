
// Settings work without this. It adds buttons that copy a secret, and what the
// browser knows of time zones.
for (const code of navigator.clipboard ? document.querySelectorAll(".secret code") : []) {
  const button = Object.assign(document.createElement("button"), { className: "quiet", textContent: "Copy" });
  button.addEventListener("click", () => navigator.clipboard.writeText(code.textContent).then(
    () => { button.textContent = "Copied"; },
    () => getSelection().selectAllChildren(code)));
  code.after(button);
}

for (const zone of document.querySelectorAll('.field [name="timezone"]')) {
  const suggested = new Set([...zone.list.options].map((option) => option.value));
  zone.list.append(...Intl.supportedValuesOf("timeZone").filter((name) => !suggested.has(name)).map((name) => new Option("", name)));
  if (zone.closest(".public-page") && !zone.value) zone.value = Intl.DateTimeFormat().resolvedOptions().timeZone;
}
