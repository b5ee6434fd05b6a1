// A painted refuge: one byte for each cell, row by row from the bottom left, which is 1 inside.
// In a link it is a list of rectangles of cells, each left.bottom.width.height: 10.10.40.5_60.0.8.128

const RECTANGLE = /^\d+\.\d+\.\d+\.\d+$/;

export const noRefuge = (cells) => new Uint8Array(cells ** 2);

/** The refuge that a link's text stands for, or null if it is not a list of rectangles on the grid. */
export function readRefuge(text, cells) {
  const refuge = noRefuge(cells);
  for (const rectangle of text.split("_")) {
    const [left, bottom, width, height] = rectangle.split(".").map(Number);
    if (!RECTANGLE.test(rectangle) || !width || !height || left + width > cells || bottom + height > cells) return null;
    for (let row = bottom; row < bottom + height; row++) refuge.fill(1, row * cells + left, row * cells + left + width);
  }
  return refuge;
}

/** Takes rectangles out of a copy until nothing is left, each as wide and then as high as it can be. */
export function writeRefuge(refuge, cells) {
  const [rest, rectangles] = [refuge.slice(), []];
  for (let corner = rest.indexOf(1); corner >= 0; corner = rest.indexOf(1, corner)) {
    const [left, bottom] = [corner % cells, Math.floor(corner / cells)];
    let [width, height] = [1, 0];
    while (left + width < cells && rest[corner + width]) width++;
    const nextRow = () => rest.subarray(corner + height * cells, corner + height * cells + width);
    for (; bottom + height < cells && nextRow().every(Boolean); height++) nextRow().fill(0);
    rectangles.push([left, bottom, width, height].join("."));
  }
  return rectangles.join("_");
}

/** The sides of cells that part the refuge from the rest, as [x, y, x, y]. */
export function refugeBorder(refuge, cells) {
  const sides = [];
  refuge.forEach((isInside, cell) => {
    const [x, y] = [cell % cells, Math.floor(cell / cells)];
    if (x > 0 && isInside !== refuge[cell - 1]) sides.push([x, y, x, y + 1]);
    if (y > 0 && isInside !== refuge[cell - cells]) sides.push([x, y, x + 1, y]);
  });
  return sides;
}
