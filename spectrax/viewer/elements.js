// Making elements. Text only ever goes in as text nodes, so none of it is read as HTML.

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function row(...children) {
  return html("div", { class: "sx-row" }, ...children);
}

function button(text, title, click) {
  return html("button", { type: "button", title, click }, text);
}

// Acts on Enter and on leaving the field. In JupyterLab, Enter may give no change event.
function whenEntered(field, act) {
  let isEdited = false;
  const enter = () => {
    if (!isEdited) return;
    isEdited = false;
    act();
  };
  field.oninput = () => (isEdited = true);
  field.onkeydown = (event) => void (event.key === "Enter" && !event.isComposing && enter());
  field.onblur = enter;
}

function swatch(background) {
  const node = html("span", { class: "sx-swatch" });
  node.style.background = background;
  return node;
}

function rounded(value, digits = 4) {
  if (Math.abs(value) >= 10 ** digits && Math.abs(value) < 1e9) return value.toFixed(0);
  const near = Number(value.toPrecision(digits));
  return near && Math.abs(near) < 1e-4 ? near.toExponential() : String(near);
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

// The position of the value nearest the target. A null is never the nearest.
function nearest(values, target) {
  const distance = (i) => (values[i] === null ? Infinity : Math.abs(values[i] - target));
  return values.reduce((best, _, i) => (distance(i) < distance(best) ? i : best), 0);
}
