// Saving a figure from the page, as SVG or as PNG.
const PNG_SCALE = 3.125; // 300 dots an inch, from the 96 of a page

function download(blob, name) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

async function asPng(svg) {
  const image = Object.assign(new Image(), { src: URL.createObjectURL(svg) });
  await image.decode();
  const canvas = document.createElement("canvas");
  [canvas.width, canvas.height] = [image.width * PNG_SCALE, image.height * PNG_SCALE];
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  URL.revokeObjectURL(image.src);
  return new Promise((done) => canvas.toBlob(done));
}

// `draw()` gives the figure as SVG, and `name()` its file's name without the extension.
function saveButtons(draw, name) {
  const buttons = element("span", { className: "save" }, "Save as");
  for (const format of ["svg", "png"]) {
    const button = element("button", { type: "button", value: format }, format.toUpperCase());
    button.addEventListener("click", async () => {
      const file = `${name()
        .replace(/[^\p{L}\p{N}]+/gu, "-")
        .slice(0, 100)}.${format}`;
      const svg = new Blob([await draw()], { type: "image/svg+xml" });
      download(format === "svg" ? svg : await asPng(svg), file);
    });
    buttons.append(" ", button);
  }
  return buttons;
}

for (const figure of document.querySelectorAll("figure[data-name]")) {
  const encoded = () => atob(figure.querySelector("img").src.split(",")[1]);
  const draw = () => Uint8Array.from(encoded(), (letter) => letter.charCodeAt(0));
  figure.querySelector("figcaption").append(
    " ",
    saveButtons(draw, () => figure.dataset.name),
  );
}
