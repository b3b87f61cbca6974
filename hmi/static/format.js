// Numbers and times as people say them. Unknown is "?", never 0.

const NUMBER = new Intl.NumberFormat();
const MINUTE = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const TO_MINUTE = new Intl.DateTimeFormat(undefined, MINUTE);
const TO_SECOND = new Intl.DateTimeFormat(undefined, { ...MINUTE, second: "2-digit" });
const DAY = new Intl.DateTimeFormat(undefined, { day: "numeric", month: "short" });
const IN_FULL = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });

export const number = (value) => (value == null ? "?" : NUMBER.format(value));
export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
export const percent = (share) => `${(100 * Math.min(1, Math.max(0, share || 0))).toFixed(2)}%`;

export function duration(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  if (whole < 90) return `${whole} s`;
  const minutes = Math.round(whole / 60);
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 48 * 60) return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
  const hours = Math.round(minutes / 60);
  return `${Math.floor(hours / 24)} d${hours % 24 ? ` ${hours % 24} h` : ""}`;
}

// With its day, unless that is today.
export function time(at, { seconds = false, today = Date.now() / 1000 } = {}) {
  const date = new Date(1000 * at);
  if (Number.isNaN(date.getTime())) return "?";
  const day = date.toDateString() === new Date(1000 * today).toDateString() ? "" : `${DAY.format(date)} `;
  return day + (seconds ? TO_SECOND : TO_MINUTE).format(date);
}

export const dayAndTime = (at) => IN_FULL.format(1000 * at);
export const exactTime = (at) => time(at, { seconds: true });
export const sentence = (text) => (/[.!?]$/.test(text) ? text : `${text}.`);
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
