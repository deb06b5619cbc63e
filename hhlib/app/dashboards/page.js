// What a whole page needs from the browser: names for its controls, percentages that can be typed,
// and a notice when the process behind it has gone.

const ENDED =
  "This page has ended: it was left alone for too long, or the server has stopped. " +
  "Its controls no longer change the answer. ";
const ASK_EVERY = 3000;

function nameControls() {
  document.querySelectorAll(".hh-members").forEach((members) =>
    members.querySelectorAll(".hh-row").forEach((row, place) => {
      row.querySelector("input")?.setAttribute("aria-label", `Member ${place + 1} is vaccinated`);
      row.querySelector("button")?.setAttribute("aria-label", `Remove member ${place + 1}`);
    }));
  for (const control of document.querySelectorAll(".hh-panel .widget-inline-hbox")) {
    const name = control.querySelector(".widget-label")?.textContent.trim();
    if (!name) continue;
    const handle = control.querySelector(".noUi-handle");
    const readout = control.querySelector(".widget-readout");
    const set = (part, key, value) => {
      if (part && part.getAttribute(key) !== value) part.setAttribute(key, value);
    };
    set(control.querySelector("select"), "aria-label", name);
    if (!handle || !readout) continue;
    set(handle, "aria-label", name);
    set(handle, "aria-valuetext", readout.textContent);
    if (!readout.isContentEditable) continue;
    set(readout, "role", "textbox");
    set(readout, "aria-label", `${name}, typed`);
  }
}

// What each slider's box showed before someone began to type in it.
const beforeTyping = new WeakMap();
// What was last put in each box for ipywidgets to read.
const unread = new WeakMap();

function noteTyping({ target }) {
  if (!beforeTyping.has(target)) beforeTyping.set(target, target.textContent);
}

// ipywidgets shows 0.6 as "60%", but reads "60%" as 60. This runs just before it reads.
function readTyped(event) {
  const box = event.target;
  if (event.type === "keydown" && event.key !== "Enter") return;
  if (!box.matches?.(".hh-panel .widget-readout")) return;
  const shown = beforeTyping.get(box) ?? box.textContent;
  beforeTyping.delete(box);
  // Enter and then a click elsewhere may both come before the box is written in again.
  if (unread.get(box) === box.textContent) return;
  const typed = box.textContent.trim().replace(",", ".");
  let decimals = shown.match(/\.(\d+)/)?.[1].length ?? 0;
  let value = Number(typed.replace(/\s*%$/, "") || NaN);
  if (shown.endsWith("%")) {
    // Where only whole percentages can be set, 0.6 can only mean 60%.
    const isShare = !decimals && value < 1 && !typed.endsWith("%");
    if (!isShare) value /= 100;
    decimals += 2;
  }
  const toRead = ` ${value.toFixed(decimals)}`;
  box.textContent = toRead;
  unread.set(box, toRead);
  // ipywidgets writes in the box again only if the value has changed.
  setTimeout(() => {
    if (box.textContent === toRead) box.textContent = shown;
  });
}

function end() {
  if (document.querySelector(".hh-ended-notice")) return;
  const notice = Object.assign(document.createElement("div"), { className: "hh-ended-notice" });
  notice.setAttribute("role", "alert");
  notice.append(ENDED, Object.assign(document.createElement("button"), {
    textContent: "Start it again",
    onclick: () => location.reload(),
  }));
  document.body.prepend(notice);
  document.body.classList.add("hh-ended");
  for (const panel of document.querySelectorAll(".hh-panel")) panel.inert = true;
}

// Asking the server about a kernel is not activity, so this keeps no idle page alive.
function watchForTheEnd(model) {
  const config = JSON.parse(document.getElementById("jupyter-config-data")?.textContent ?? "{}");
  if (!config.kernelId) return;
  const timer = setInterval(ask, ASK_EVERY);
  async function ask() {
    const request = () => fetch(`${config.baseUrl}api/kernels/${config.kernelId}`, { cache: "no-store" });
    const reply = await request().catch(request).catch(() => null);
    if (reply?.ok) return;
    clearInterval(timer);
    end();
  }
  // A kernel that is killed is started again under the same name, with nothing in it.
  model.widget_manager?.kernel?.statusChanged.connect((_, status) => {
    if (["dead", "restarting", "autorestarting"].includes(status)) end();
  });
}

function render({ model }) {
  if (window.hhlibPage) return;
  window.hhlibPage = true;
  const changes = { childList: true, subtree: true, attributeFilter: ["aria-valuetext"] };
  new MutationObserver(nameControls).observe(document.body, changes);
  nameControls();
  for (const kind of ["keydown", "blur"]) document.addEventListener(kind, readTyped, true);
  document.addEventListener("beforeinput", noteTyping, true);
  watchForTheEnd(model);
  const heading = document.querySelector(".hh-heading h1");
  if (heading && document.body.dataset.voila) document.title = heading.textContent;
}

export default { render };
