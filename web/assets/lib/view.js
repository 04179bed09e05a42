// Drawing. A view is a function from state to a description of elements; redraw calls it again and changes only
// what differs, so focus, selection and scrolling survive live updates. A string is always a text node: nothing
// here can turn a key's name into markup.

/**
 * Besides attributes: `onclick` and the like, which redraw when they are done; `style`, an object; `key`, which
 * when it changes replaces the element; `mount(element)`, called once; and `paint(element)`, called at each redraw.
 * @typedef {Record<string, any>} Props
 * @typedef {{tag: string, props: Props, children: Shape[], text: string, node?: any}} Shape
 * @typedef {Shape | string | number | false | null | undefined} Leaf
 * @typedef {Leaf | (Leaf | Leaf[])[]} Content
 */

const svgTags = new Set(['svg', 'path']);
const properties = new Set(['value', 'checked']);

/**
 * Describes an element.
 * @param {string} selector A tag with any classes, such as "button.primary".
 * @param {Props | null} [props]
 * @param {...(Content | Content[])} children
 * @returns {Shape}
 */
export function h(selector, props, ...children) {
  const [tag, ...classes] = selector.split('.');
  const all = { ...props, class: [...classes, props?.class].filter(Boolean).join(' ') || null };
  return { tag, props: all, text: '', children: /** @type {Leaf[]} */ (children.flat(3)).map(toShape) };
}

/**
 * What is left out keeps its place as empty text, so that its siblings keep theirs.
 * @param {Leaf} leaf
 */
function toShape(leaf) {
  if (leaf && typeof leaf === 'object') return leaf;
  return { tag: '', props: {}, children: [], text: leaf === 0 || leaf ? String(leaf) : '' };
}

/** @type {(() => void)[]} */
let hooks = [];

/** @param {Node} parent @param {Shape[]} before @param {Shape[]} after */
function patch(parent, before, after) {
  after.forEach((shape, index) => {
    const old = before[index];
    if (old && old.tag === shape.tag && old.props.key === shape.props.key) {
      shape.node = old.node;
      update(old, shape);
      return;
    }
    const namespace = svgTags.has(shape.tag) ? 'http://www.w3.org/2000/svg' : 'http://www.w3.org/1999/xhtml';
    shape.node = shape.tag ? document.createElementNS(namespace, shape.tag) : document.createTextNode('');
    update(toShape(''), shape);
    if (old) parent.replaceChild(shape.node, old.node);
    else parent.appendChild(shape.node);
    if (shape.props.mount) hooks.push(() => shape.props.mount(shape.node));
  });
  for (const gone of before.slice(after.length)) gone.node.remove();
}

/** @param {Shape} old @param {Shape} shape */
function update(old, shape) {
  const { node, props } = shape;
  if (old.text !== shape.text) node.data = shape.text;
  patch(node, old.children, shape.children);
  for (const name in { ...old.props, ...props }) {
    const value = props[name];
    if (name === 'paint') hooks.push(() => value?.(node));
    else if (value === old.props[name] || name === 'key' || name === 'mount') continue;
    else if (name.startsWith('on')) node[name] = value && ((/** @type {Event} */ event) => handle(value, event));
    else if (name === 'style') for (const rule in { ...old.props.style, ...value }) node.style.setProperty(rule, value?.[rule] ?? '');
    else if (properties.has(name)) node[name] = value ?? '';
    else if (value === false || value === null || value === undefined) node.removeAttribute(name);
    else node.setAttribute(name, value === true ? '' : value);
  }
}

/** @param {(event: Event) => unknown} handler @param {Event} event */
function handle(handler, event) {
  if (event.type === 'submit') event.preventDefault();
  Promise.resolve(handler(event)).finally(redraw);
  redraw();
}

/** @type {() => Content} */
let root = () => null;
/** @type {Shape[]} */
let drawn = [];
let pending = false;

/**
 * Makes view the content of the document.
 * @param {() => Content} view
 */
export function show(view) {
  root = view;
  redraw();
}

/** Brings the document up to date, before the next frame. */
export function redraw() {
  if (pending) return;
  pending = true;
  requestAnimationFrame(() => {
    pending = false;
    const next = h('body', null, root()).children;
    patch(document.body, drawn, next);
    drawn = next;
    const due = hooks;
    hooks = [];
    for (const hook of due) hook();
  });
}
