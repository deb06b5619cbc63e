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

// ipywidgets shows 0.6 as "60%", but reads "60%" as 60. This runs just before it reads.
function readPercentage(event) {
  const box = event.target;
  if (event.type === "keydown" && event.key !== "Enter") return;
  if (!box.matches?.(".hh-percent .widget-readout")) return;
  const typed = box.textContent.trim().replace(",", ".");
  const decimals = box.closest(".hh-tenths") ? 1 : 0;
  let percent = Number(typed.replace(/\s*%$/, "") || NaN);
  // Where only whole percentages can be set, 0.6 can only mean 60%.
  if (!decimals && percent < 1 && !typed.endsWith("%")) percent *= 100;
  box.textContent = String(Number((percent / 100).toFixed(decimals + 2)));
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
  for (const kind of ["keydown", "blur"]) document.addEventListener(kind, readPercentage, true);
  watchForTheEnd(model);
  const heading = document.querySelector(".hh-heading h1");
  if (heading && document.body.dataset.voila) document.title = heading.textContent;
}

export default { render };
