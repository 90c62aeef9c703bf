// Numbers and times as the browser's language writes them. Times are on the site's clock, wherever the phone is.

let made;

export function formatFor({ timezone, currency, time, per_kwh }) {
  made ??= formats(timezone, currency);
  return Object.assign(made, { now: Date.parse(time), hasPrices: per_kwh !== null });
}

function formats(timeZone, currency) {
  const inZone = (options, locale) => new Intl.DateTimeFormat(locale, { timeZone, ...options });
  const clock = inZone({ timeStyle: "short" });
  const weekday = inZone({ weekday: "short" });
  const day = inZone({ day: "numeric", month: "short" });
  const parts = inZone({ year: "numeric", month: "2-digit", day: "2-digit", hour: "2-digit", minute: "2-digit", hourCycle: "h23" }, "en-GB");
  const numbers = {};
  const number = (value, digits, options) => {
    const fixed = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
    return (numbers[[digits, options?.style]] ??= new Intl.NumberFormat(undefined, { ...fixed, ...options })).format(value);
  };
  const isCode = /^[A-Z]{3}$/.test(currency);
  return {
    number,
    hasDecimalComma: number(1.5, 1).includes(","),
    clock: (moment) => clock.format(moment),
    day: (moment) => day.format(moment),
    dayAndClock: (moment) => `${weekday.format(moment)} ${clock.format(moment)}`,
    when(moment) {
      if (Math.abs(moment - this.now) > 6 * 86_400_000) return `${day.format(moment)} ${clock.format(moment)}`;
      return day.format(moment) === day.format(this.now) ? this.clock(moment) : this.dayAndClock(moment);
    },
    // As the date and time controls hold them: ["2026-05-04", "18:00"].
    wall(moment) {
      const part = Object.fromEntries(parts.formatToParts(moment).map(({ type, value }) => [type, value]));
      return [`${part.year}-${part.month}-${part.day}`, `${part.hour}:${part.minute}`];
    },
    fromWall(date, time) {
      const asUtc = ([d, t]) => Date.parse(`${d}T${t}Z`);
      const corrected = (moment) => moment + asUtc([date, time]) - asUtc(this.wall(moment));
      // Twice, since the first guess may lie across a change of the clocks.
      return corrected(corrected(asUtc([date, time])));
    },
    // A billing month is named by its first day, unless that is the first of the month.
    month(name, style = "long") {
      const options = { month: style, ...(style === "long" && { year: "numeric", day: name[8] && "numeric" }) };
      return new Intl.DateTimeFormat(undefined, { timeZone: "UTC", ...options }).format(Date.parse(name));
    },
    kw: (value) => `${number(value, 1)}\u00a0kW`,
    kwh: (value, digits = 1) => `${number(value, digits)}\u00a0kWh`,
    percent: (share) => number(share, 0, { style: "percent" }),
    money: (value, digits = 2) =>
      isCode ? number(value, digits, { style: "currency", currency }) : `${number(value, digits)}\u00a0${currency}`,
  };
}

// For a list of amounts to charge, with the present one among them.
export function amounts({ energy_kwh, target_soc }, knowsSoc, format) {
  const including = (values, own) => [...new Set(own == null ? values : [...values, own])].sort((a, b) => a - b);
  const shares = including(knowsSoc ? [0.5, 0.6, 0.7, 0.8, 0.9, 1] : [], target_soc);
  const kwhs = including([5, 10, 15, 20, 25, 30, 40, 50, 60, 80], energy_kwh);
  return {
    choices: [
      ...shares.map((share) => [{ target_soc: share }, format.percent(share)]),
      ...kwhs.map((kwh) => [{ energy_kwh: kwh }, format.kwh(kwh, kwh % 1 ? 1 : 0)]),
    ],
    chosen: target_soc != null ? { target_soc } : energy_kwh != null ? { energy_kwh } : null,
  };
}
