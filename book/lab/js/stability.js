// Whether a steady state is stable, for any number of species and with or without delays.
//
// By the argument principle, the characteristic function of n species turns through (n - 2z) right angles as its
// argument climbs the imaginary axis, where z is the number of roots with a positive real part.

const SAMPLES = 1000;
const HALVINGS = 30;

/** Of a matrix given as rows of complex numbers [real, imaginary]. */
function complexDeterminant([first, ...others]) {
  if (!others.length) return first[0];
  return first.reduce(([real, imaginary], [a, b], column) => {
    const [c, d] = complexDeterminant(others.map((row) => row.filter((_, j) => j !== column)));
    const sign = column % 2 ? -1 : 1;
    return [real + sign * (a * c - b * d), imaginary + sign * (a * d + b * c)];
  }, [0, 0]);
}

/** How many characteristic roots make small disturbances of `state` grow. */
export function growingRoots(model, state, p) {
  const lags = [0, ...model.lags(p)];
  const slopes = model.slopes(state, p);
  const size = state.length;
  const phase = (frequency) => {
    const entry = (i, j) => lags.reduce(([real, imaginary], lag, k) => {
      const slope = slopes[(i * lags.length + k) * size + j];
      return [real - slope * Math.cos(frequency * lag), imaginary + slope * Math.sin(frequency * lag)];
    }, [0, i === j ? frequency : 0]);
    const [real, imaginary] = complexDeterminant(state.map((_, i) => Array.from(state.keys(), (j) => entry(i, j))));
    return Math.atan2(imaginary, real);
  };
  const turn = (low, high, halvings) => {
    const change = phase(high) - phase(low);
    const least = change - 2 * Math.PI * Math.round(change / (2 * Math.PI));
    if (Math.abs(least) < 1 || !halvings) return least;
    return turn(low, (low + high) / 2, halvings - 1) + turn((low + high) / 2, high, halvings - 1);
  };
  // Beyond this frequency, less than one radian of the turn is left.
  const highest = 2 * size * slopes.reduce((sum, slope) => sum + Math.abs(slope), 0);
  const sample = (index) => highest * (index / SAMPLES) ** 3;
  let total = 0;
  for (let index = 0; index < SAMPLES; index++) total += turn(sample(index), sample(index + 1), HALVINGS);
  return Math.round(size / 2 - total / Math.PI);
}
