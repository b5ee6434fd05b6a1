// Coexistence states, and the growth of small waves on them. Matrices are flat, row by row.

/** The vector of all parameters for the sliders' values. Parameters defined by formulas follow. */
export function parameterVector(model, values) {
  return model.parameters(Object.values({ ...model.defaults, ...values }));
}

function solveLinear(matrix, right) {
  const size = right.length;
  const rows = right.map((value, i) => [...matrix.slice(i * size, (i + 1) * size), value]);
  for (let i = 0; i < size; i++) {
    rows.push(...rows.splice(i).sort((a, b) => Math.abs(b[i]) - Math.abs(a[i])));
    const pivot = rows[i].map((value) => value / rows[i][i]);
    rows.forEach((row, k) => (rows[k] = k === i ? pivot : row.map((value, j) => value - row[i] * pivot[j])));
  }
  return rows.map((row) => row[size]);
}

/** Newton's method on growth per head, in logarithms, so that it cannot end on a state that lacks a species. */
function positiveRoot(model, p, start) {
  const size = start.length;
  let x = start;
  for (let iteration = 0; iteration < 60; iteration++) {
    const rates = model.rates([...x, ...model.lags(p).flatMap(() => x)], p);
    const growth = rates.map((rate, i) => rate / x[i]);
    const slopes = model.jacobian(x, p).map((entry, index) => {
      const [i, j] = [Math.floor(index / size), index % size];
      return (entry * x[j]) / x[i] - (i === j ? growth[i] : 0);
    });
    const step = solveLinear(slopes, growth);
    const length = Math.hypot(...step);
    if (!Number.isFinite(length)) return null;
    if (length < 1e-9) return x.every((value, i) => value > 1e-9 * start[i]) ? x : null;
    x = x.map((value, i) => value * Math.exp(-step[i] / Math.max(1, length)));
  }
  return null;
}

/** The equilibria with all species present, by falling prey density. */
export function coexistenceStates(model, p) {
  let starts = [[]];
  for (const species of model.species) {
    starts = starts.flatMap((start) => [0.01, 0.2, 1, 4].map((factor) => [...start, factor * species.start]));
  }
  const found = [];
  for (const root of starts.map((start) => positiveRoot(model, p, start))) {
    const isKnown = (other) => other.every((value, i) => Math.abs(value / root[i] - 1) < 1e-6);
    if (root && !found.some(isKnown)) found.push(root);
  }
  return found.sort((a, b) => b[0] - a[0]);
}

const determinant = (m) => m[0] * m[3] - m[1] * m[2];

/** The largest real part of the eigenvalues of a 2 × 2 matrix. */
function growthRate(matrix) {
  const half = (matrix[0] + matrix[3]) / 2;
  return half + Math.sqrt(Math.max(half * half - determinant(matrix), 0));
}

/** The largest modulus of the eigenvalues of a 2 × 2 matrix. */
export function spectralRadius(matrix) {
  const half = (matrix[0] + matrix[3]) / 2;
  const gap = half * half - determinant(matrix);
  return gap < 0 ? Math.sqrt(determinant(matrix)) : Math.abs(half) + Math.sqrt(gap);
}

/** The range of k² in which det(J - k²D) is negative, or null. */
function turingBand(jacobian, diffusion) {
  const [a, c] = [determinant(diffusion), determinant(jacobian)];
  const b = a + c - determinant(jacobian.map((entry, i) => entry - diffusion[i]));
  const gap = b * b - 4 * a * c;
  return b > 0 && c > 0 && gap > 0 ? [-1, 1].map((sign) => (b + sign * Math.sqrt(gap)) / (2 * a)) : null;
}

/** For two species: the state that `refugia.coexistence` chooses, its region, and its dispersion curve. */
export function analyseWaves(model, p) {
  const rank = (x) => 2 * (growthRate(model.jacobian(x, p)) < 0) + (determinant(model.jacobian(x, p)) > 0);
  const [state] = coexistenceStates(model, p).sort((a, b) => rank(b) - rank(a));
  if (!state) return { region: "no coexistence" };
  const [jacobian, diffusion] = [model.jacobian(state, p), model.diffusion(p)];
  const dispersion = (k2) => growthRate(jacobian.map((entry, i) => entry - k2 * diffusion[i]));
  const band = turingBand(jacobian, diffusion);
  let region = band ? "Turing-Hopf" : "Hopf";
  if (dispersion(0) < 0) region = band ? "Turing" : "stable";
  if (determinant(jacobian) < 0) region = "saddle";
  return { region, state, band, dispersion };
}
