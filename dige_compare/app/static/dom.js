// Drawing the page from its state. Elements are changed in place, so the focus and scrolling stay.
// Text only ever becomes a text node, never markup.

const PROPERTIES = new Set(["value", "checked", "indeterminate"]);
const drawn = new WeakMap();

/** Describes an element. The tag may have classes, as in "p.small". */
export function h(name, props, ...children) {
  const [tag, ...classes] = name.split(".");
  if (props?.constructor !== Object || props.tag) [props, children] = [{}, [props, ...children]];
  const all = [...classes, props.class].filter(Boolean).join(" ");
  return { tag, props: { ...props, class: all || null }, children };
}

function set(element, name, value) {
  if (name.startsWith("on")) element[name] = value ?? null;
  else if (PROPERTIES.has(name) && element.tagName !== "OPTION") {
    if (element[name] !== value) element[name] = value ?? "";
  } else if (value === null || value === undefined || value === false)
    element.removeAttribute(name);
  else element.setAttribute(name, value === true ? "" : value);
}

function update(node, wanted) {
  if (!wanted.tag) {
    if (node.data !== String(wanted)) node.data = wanted;
    return;
  }
  const before = drawn.get(node)?.props ?? {};
  drawn.set(node, wanted);
  draw(node, wanted.children);
  for (const name of new Set([...Object.keys(before), ...Object.keys(wanted.props)])) {
    const owned = name === "checked" || (name === "value" && wanted.tag === "select");
    if (owned || before[name] !== wanted.props[name]) set(node, name, wanted.props[name]);
  }
}

const identity = (x) => (x?.tag ? `${x.tag} ${x.props.id ?? x.props.class?.split(" ")[0]}` : "");

/** Makes the children of an element fit their descriptions. */
export function draw(parent, children) {
  const wanted = [children].flat(Infinity).filter((x) => x || x === 0);
  const spare = new Map();
  for (const node of parent.childNodes) {
    const key = identity(drawn.get(node));
    if (!spare.has(key)) spare.set(key, []);
    spare.get(key).push(node);
  }
  const nodes = wanted.map((x) => {
    const fresh = () => (x.tag ? document.createElement(x.tag) : document.createTextNode(""));
    const node = spare.get(identity(x))?.shift() ?? fresh();
    update(node, x);
    return node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}
