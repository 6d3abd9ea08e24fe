// Finding galaxies and groups on the page, by id or by position. It knows nothing of the page's elements.
"use strict";
const RADIAN = Math.PI / 180;

// RA and Dec in degrees or sexagesimal, or x, y and z. Null for any other text.
function parsePosition(text, sky) {
  const words = text.replaceAll("\u2212", "-").split(sky ? /[\s,:hdms\u00b0'"\u2032\u2033]+/ : /[\s,]+/).filter(Boolean);
  const numbers = words.map(Number);
  if (!numbers.every(Number.isFinite)) return null;
  if (!sky) return numbers.length === 3 ? numbers : null;
  const whole = (first) => Math.abs(numbers[first]) + numbers[first + 1] / 60 + numbers[first + 2] / 3600;
  const angles = numbers.length === 6 ? [15 * whole(0), (words[3].startsWith("-") ? -1 : 1) * whole(3)] : numbers;
  return angles.length === 2 && Math.abs(angles[1]) <= 90 ? angles : null;
}

// From each row of a table to a position: arcminutes on the sky, and Mpc/h in a box.
function distancesFrom(position, table, {sky, period}) {
  return Array.from(table.across, (across, row) => {
    const gaps = [across, table.up[row], table.depth[row]].map((value, axis) => value - position[axis]);
    if (!sky) return Math.hypot(...wrapped(gaps, period));
    const squeeze = Math.cos(table.up[row] * RADIAN) * Math.cos(position[1] * RADIAN);
    const half = Math.sin(gaps[1] * RADIAN / 2) ** 2 + squeeze * Math.sin(gaps[0] * RADIAN / 2) ** 2;
    return 120 * Math.asin(Math.min(Math.sqrt(half), 1)) / RADIAN;
  });
}

function wrapped(gaps, period) {
  return gaps.map((gap, axis) => period ? gap - period[axis] * Math.round(gap / period[axis]) : gap);
}

function lowest(values) {
  return values.reduce((best, value, row) => value < (values[best] ?? Infinity) ? row : best, -1);
}

// The galaxies of that name, or else those whose names hold the text.
function galaxiesNamed(text, names) {
  const where = (test) => [...names.keys()].filter((galaxy) => test(names[galaxy]));
  const exact = where((name) => name.trim() === text), lower = text.toLowerCase();
  return {exact: exact.length > 0, named: exact.length ? exact : where((name) => name.toLowerCase().includes(lower))};
}
