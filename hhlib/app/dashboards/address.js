// Keeps a panel's settings in the page's address. The kernel checks what it is sent.

function render({ model }) {
  const write = () => history.replaceState(null, "", `?${model.get("query")}`);
  model.on("change:query", write);
  if (location.search) model.send({ query: location.search.slice(1) });
}

export default { render };
