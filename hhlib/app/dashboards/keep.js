// The downloads of an answer, and its Python. A file is made by the kernel when it is asked for.

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function render({ model, el }) {
  const asked = new Set();
  const rows = make("div", {});
  const problem = make("div", { role: "alert" });
  const code = make("pre", {});
  const copy = make("button", {}, "Copy the Python");
  const python = make("details", {}, make("summary", {}, "The same in Python"), code, copy);
  el.append(make("div", { className: "hh-keep tex2jax_ignore mathjax_ignore" }, rows, problem, python));

  copy.onclick = async () => {
    getSelection().selectAllChildren(code);
    try {
      await navigator.clipboard.writeText(code.textContent);
      copy.textContent = "Copied";
    } catch {
      copy.textContent = "Press Ctrl-C to copy";
    }
  };

  function button(title, kind) {
    const element = make("button", {}, kind.toUpperCase());
    element.setAttribute("aria-label", `Download ${kind.toUpperCase()}: ${title}`);
    element.onclick = () => {
      const request = String(Math.random());
      asked.add(request);
      model.send({ request, title, kind });
    };
    return element;
  }

  function list() {
    rows.replaceChildren(...model.get("files").map(([title, kinds]) =>
      make("div", {}, ...kinds.map((kind) => button(title, kind)), make("span", {}, title))));
    if (rows.children.length) rows.prepend(make("b", {}, "Download"));
  }

  function showCode() {
    code.textContent = model.get("code");
    copy.textContent = "Copy the Python";
    problem.textContent = "";
    python.hidden = !code.textContent;
  }

  model.on("msg:custom", (reply, buffers) => {
    if (!asked.delete(reply.request)) return;
    problem.textContent = reply.problem ?? "";
    if (reply.problem) return;
    const href = URL.createObjectURL(new Blob(buffers));
    make("a", { href, download: reply.name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  });
  model.on("change:files", list);
  model.on("change:code", showCode);
  list();
  showCode();
}

export default { render };
