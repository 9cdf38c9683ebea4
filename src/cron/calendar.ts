import * as v from 'valibot';

const numbers = (min: number, max: number): v.GenericSchema<number[]> =>
  v.array(v.pipe(v.number(), v.integer(), v.minValue(min), v.maxValue(max)));

/** A schedule as plain numbers. A date is due if it is in `days` or in `weekdays`. */
export const Calendar = v.object({
  minutes: numbers(0, 59),
  hours: numbers(0, 23),
  months: numbers(1, 12),
  days: numbers(1, 31),
  weekdays: numbers(0, 6),
});

export type Calendar = v.InferOutput<typeof Calendar>;

const WEEKDAYS = ['Sun', 'Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat'];

export function isDue({ minutes, hours, months, days, weekdays }: Calendar, date: Date): boolean {
  const onThisDay = days.includes(date.getDate()) || weekdays.includes(date.getDay());
  return (
    onThisDay &&
    months.includes(date.getMonth() + 1) &&
    hours.includes(date.getHours()) &&
    minutes.includes(date.getMinutes())
  );
}

/** Within one OnCalendar value systemd needs day and weekday both, so "either" takes two. */
export function onCalendar({ minutes, hours, months, days, weekdays }: Calendar): string[] {
  const time = `${hours.join()}:${minutes.join()}:00`;
  return [
    ...(days.length > 0 ? [`*-${months.join()}-${days.join()} ${time}`] : []),
    ...(weekdays.length > 0
      ? [`${weekdays.map((day) => WEEKDAYS[day]).join()} *-${months.join()}-* ${time}`]
      : []),
  ];
}
