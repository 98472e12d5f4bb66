// Keeps the data-live regions of a page fresh, closes menus, and gives charts
// arrow keys. Every page works without it.
"use strict";

// Changes only what differs, so that focus, hover, selection and scrolling stay.
function morph(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  // By this field the server knows a second click, so it must not change between the two.
  if (shown.name === "pageSecret" && fresh.name === "pageSecret") return;
  if (shown.nodeName !== fresh.nodeName || shown.id !== fresh.id || !shown.attributes) {
    return shown.replaceWith(fresh.cloneNode(true));
  }
  for (const { name } of [...shown.attributes]) {
    if (name !== "open" && !fresh.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (name !== "tabindex" && shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  const old = [...shown.childNodes];
  fresh.childNodes.forEach((child, i) => (old[i] ? morph(old[i], child) : shown.append(child.cloneNode(true))));
  old.slice(fresh.childNodes.length).forEach((child) => child.remove());
}

// Unlike location.reload, this never sends a form again.
function loadAnew() {
  document.querySelector("main").replaceChildren(); // even if the server now fails to answer
  location.replace(location.href.split("#")[0]);
}

// An outage throws, and leaves the page as it is. Any other refusal means that the
// visitor is now someone else, or may no longer see this.
async function refresh() {
  const { member = "", permissions } = document.body.dataset;
  const reply = await fetch(location.href, {
    headers: { "Sluice-Drawn-For": member },
    redirect: "manual",
    signal: AbortSignal.timeout(20000),
  });
  if (reply.status >= 500 || reply.status === 408 || reply.status === 429) throw new Error(reply.statusText);
  if (!reply.ok) return loadAnew();
  const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
  if (fresh.body.dataset.permissions !== permissions) return loadAnew();
  const focused = document.activeElement;
  const link = focused.getAttribute("href");
  const home = focused.parentElement?.closest("[data-live], section[id]");
  for (const shown of document.querySelectorAll("[data-live]")) {
    const region = fresh.getElementById(shown.id);
    if (region) morph(shown, region);
    else shown.remove();
  }
  // If its row has moved, the focus goes with it.
  if (!focused.isConnected || focused.getAttribute("href") !== link) {
    const links = document.getElementById(home?.id)?.querySelectorAll("a") ?? [];
    const same = document.getElementById(focused.id) ?? [...links].find((a) => a.getAttribute("href") === link);
    same?.focus({ preventScroll: true });
  }
}

// The server says how many seconds to wait, or 0 for a page that no longer changes.
function schedule() {
  const seconds = Number(document.querySelector("[data-refresh]")?.dataset.refresh);
  if (!seconds) return;
  setTimeout(async () => {
    if (!document.hidden) document.body.classList.toggle("offline", await refresh().then(() => false, () => true));
    schedule();
  }, seconds * 1000);
}
schedule();

// A browser may keep a page for its Back button, past a sign-out or a change of role.
addEventListener("pageshow", ({ persisted }) => persisted && loadAnew());

// When the server is quick, the second half of a double click lands on the next page.
// There it must not press another row's button, or leave a key that is shown only once.
document.addEventListener("click", (event) => {
  if (event.detail > 1 && event.target.closest('form[method="post"] button, body:has(.secret, #key) a')) event.preventDefault();
});

// A reload must not make a second key.
if (document.getElementById("key")) history.replaceState(null, "", location.href);

// Browsers offer the clipboard only to pages on HTTPS or localhost.
for (const button of navigator.clipboard ? document.querySelectorAll("[data-copies]") : []) {
  button.hidden = false;
  button.addEventListener("click", () =>
    navigator.clipboard.writeText(document.getElementById(button.dataset.copies).textContent).then(
      () => (button.textContent = "Copied"),
      () => (button.textContent = "Select it and copy by hand"),
    ),
  );
}

for (const type of ["click", "focusin"]) {
  document.addEventListener(type, ({ target }) => {
    const menu = document.querySelector(".menu[open]");
    if (menu && !menu.contains(target)) menu.open = false;
  });
}

document.addEventListener("keydown", (event) => {
  const { target, key } = event;
  const menu = document.querySelector(".menu[open]");
  if (menu && key === "Escape") {
    menu.open = false;
    menu.querySelector("summary").focus();
  }
  if (!target.matches(".day") || event.altKey || event.metaKey) return;
  const days = [...target.parentNode.querySelectorAll(".day")];
  const at = days.indexOf(target);
  const next = days[{ ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: days.length - 1 }[key]];
  if (!next) return;
  event.preventDefault();
  // The chart is one stop for the Tab key.
  for (const day of days) day.tabIndex = day === next ? 0 : -1;
  next.focus();
});
