// Euler steps with five-point diffusion and no-flux walls, on the graphics card.
//
// A cell holds four numbers: two densities, and the part of each that single precision rounded away. Carrying
// that part along keeps slow growth near a threshold from being lost in the rounding.

export const CHANNELS = 4;

const COVER_THE_GRID = `#version 300 es
void main() { gl_Position = vec4(gl_VertexID == 1 ? 3 : -1, gl_VertexID == 2 ? 3 : -1, 0, 1); }`;

const eulerStep = ({ glsl, cells }) => `#version 300 es
precision highp float;
uniform highp sampler2D field, refuge;
uniform float dt, perArea;
uniform highp uint zero;
out vec4 next;
${glsl}
vec4 cell(int right, int up) {
  return texelFetch(field, clamp(ivec2(gl_FragCoord.xy) + ivec2(right, up), 0, ${cells - 1}), 0);
}
// With "fast math" a compiler treats floats as real numbers, for which the rounding error is zero. It cannot see
// through an integer sum whose second term it does not know.
vec2 rounded(vec2 value) { return uintBitsToFloat(floatBitsToUint(value) + zero); }
void main() {
  vec4 here = cell(0, 0);
  bool isInside = texelFetch(refuge, ivec2(gl_FragCoord.xy), 0).r > 0.0;
  vec2 x = here.xy;
  vec2 across = rounded(cell(-1, 0).xy - x) + rounded(cell(1, 0).xy - x);
  vec2 upward = rounded(cell(0, -1).xy - x) + rounded(cell(0, 1).xy - x);
  vec2 change = dt * (rates(x, isInside) + diffusion() * (perArea * (across + upward))) + here.zw;
  vec2 sum = rounded(x + change);
  vec2 lost = change - rounded(sum - x);
  next = vec4(sum, lost);
}`;

function linkProgram(gl, grid) {
  const program = gl.createProgram();
  for (const [kind, source] of [[gl.VERTEX_SHADER, COVER_THE_GRID], [gl.FRAGMENT_SHADER, eulerStep(grid)]]) {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  return gl.getProgramParameter(program, gl.LINK_STATUS) ? program : null;
}

function createTexture(gl, cells, format) {
  const texture = gl.createTexture();
  gl.bindTexture(gl.TEXTURE_2D, texture);
  gl.texStorage2D(gl.TEXTURE_2D, 1, format, cells, cells);
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.NEAREST);
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MAG_FILTER, gl.NEAREST);
  return texture;
}

function createLayer(gl, cells) {
  const layer = { texture: createTexture(gl, cells, gl.RGBA32F), buffer: gl.createFramebuffer() };
  gl.bindFramebuffer(gl.FRAMEBUFFER, layer.buffer);
  gl.framebufferTexture2D(gl.FRAMEBUFFER, gl.COLOR_ATTACHMENT0, gl.TEXTURE_2D, layer.texture, 0);
  return gl.checkFramebufferStatus(gl.FRAMEBUFFER) === gl.FRAMEBUFFER_COMPLETE ? layer : null;
}

function createStepper(grid) {
  const { cells, dx } = grid;
  const gl = document.createElement("canvas").getContext("webgl2");
  if (!gl?.getExtension("EXT_color_buffer_float")) return null;
  const program = linkProgram(gl, grid);
  const layers = [createLayer(gl, cells), createLayer(gl, cells)];
  if (!program || layers.includes(null)) return null;
  const uniform = (name) => gl.getUniformLocation(program, name);
  gl.useProgram(program);
  gl.viewport(0, 0, cells, cells);
  gl.uniform1f(uniform("perArea"), 1 / dx ** 2);
  gl.uniform1ui(uniform("zero"), 0);
  gl.uniform1i(uniform("refuge"), 1);
  gl.pixelStorei(gl.UNPACK_ALIGNMENT, 1);
  gl.activeTexture(gl.TEXTURE1);
  createTexture(gl, cells, gl.R8);
  return {
    isLost: () => gl.isContextLost(),
    /** A new field, `steps` steps after `field`. */
    advance(field, { p, inside, refuge }, dt, steps) {
      gl.uniform1fv(uniform("p"), p);
      gl.uniform1fv(uniform("inside"), inside);
      gl.uniform1f(uniform("dt"), dt);
      gl.activeTexture(gl.TEXTURE1);
      gl.texSubImage2D(gl.TEXTURE_2D, 0, 0, 0, cells, cells, gl.RED, gl.UNSIGNED_BYTE, refuge);
      gl.activeTexture(gl.TEXTURE0);
      gl.bindTexture(gl.TEXTURE_2D, layers[0].texture);
      gl.texSubImage2D(gl.TEXTURE_2D, 0, 0, 0, cells, cells, gl.RGBA, gl.FLOAT, field);
      for (let step = 0; step < steps; step++) {
        gl.bindTexture(gl.TEXTURE_2D, layers[0].texture);
        gl.bindFramebuffer(gl.FRAMEBUFFER, layers[1].buffer);
        gl.drawArrays(gl.TRIANGLES, 0, 3);
        layers.reverse();
      }
      const result = new Float32Array(field.length);
      gl.readPixels(0, 0, cells, cells, gl.RGBA, gl.FLOAT, result);
      return result;
    },
  };
}

const steppers = new Map();

/** The stepper for a model's grid, or null if the browser cannot make one. One that was lost is made again. */
export function stepperFor(grid) {
  if (!steppers.has(grid) || steppers.get(grid)?.isLost()) steppers.set(grid, createStepper(grid));
  return steppers.get(grid);
}
