// The rule, as slowly and plainly as it can be written, and data to try it on.

export const DAY = 86_400_000;

const formats = new Map();

/** The date on the wall in a zone, as a count of days. */
export function localDay(time, timeZone = 'UTC') {
  if (!formats.has(timeZone)) formats.set(timeZone, new Intl.DateTimeFormat('sv', { timeZone }));
  return Date.parse(formats.get(timeZone).format(time)) / DAY;
}

export const dateText = (day) => new Date(day * DAY).toISOString().slice(0, 10);

/** `events` have `customer_id`, `item_id`, `action_type`, `occurred_at` and perhaps `written`. */
export function expectedRows({ impressions, events }, options = {}) {
  const { trainDays = 14, lookbackDays = 365, maxActions = 1000, timezone, dedup, tieBreak, pad = 'right' } = options;
  const dayOf = (shown) => Date.parse(shown.dt) / DAY;
  const lastDay = Math.max(...impressions.map(dayOf));
  const dated = events.map((event, position) => ({
    ...event,
    position,
    day: localDay(event.occurred_at, timezone),
    writtenDay: options.arrivalColumn ? localDay(event.written, timezone) : -Infinity,
  }));
  const isSame = (a, b) => a?.item_id === b.item_id && a.action_type === b.action_type;

  return impressions
    .filter((shown) => dayOf(shown) > lastDay - trainDays)
    .flatMap((shown) => {
      const day = dayOf(shown);
      const history = dated
        .filter((event) => event.customer_id === shown.customer_id)
        .filter((event) => day - lookbackDays <= event.day && event.day < day && event.writtenDay < day)
        .toSorted(
          (a, b) =>
            b.occurred_at - a.occurred_at ||
            b.action_type - a.action_type ||
            (tieBreak === 'input' ? b.position - a.position : b.item_id - a.item_id),
        )
        .filter((event, index, all) => dedup !== 'consecutive' || !isSame(all[index - 1], event))
        .filter((event, index, all) => dedup !== 'all' || all.findIndex((other) => isSame(other, event)) === index)
        .slice(0, maxActions);
      const zeros = Array(pad === 'none' ? 0 : maxActions - history.length).fill(0);
      const padded = (values) => (pad === 'left' ? [...zeros, ...values] : [...values, ...zeros]);
      const row = {
        as_of_date: shown.dt,
        ranking_id: shown.ranking_id,
        customer_id: shown.customer_id,
        actions: padded(history.map((event) => event.item_id)),
        action_types: padded(history.map((event) => event.action_type)),
        ...(options.withLength && { history_length: history.length }),
      };
      return options.explode
        ? shown.impressions.map(({ item_id, is_order }) => ({ ...row, impression_item_id: item_id, is_order }))
        : [{ ...row, impressions: shown.impressions }];
    });
}

/** A table's rows with numbers, arrays and text only. */
export function plainRows(table) {
  return table.rows().map(plain);
}

function plain(value) {
  if (typeof value === 'bigint') return Number(value);
  if (value instanceof Date) return value.toISOString().slice(0, 10);
  if (Array.isArray(value) || ArrayBuffer.isView(value)) return Array.from(value, plain);
  if (value === null || typeof value !== 'object') return value;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, plain(member)]));
}

/** Stable, so a carousel's items keep their order. */
export const byRanking = (rows) => rows.toSorted((a, b) => a.ranking_id.localeCompare(b.ranking_id));

export function carousel(dt, customer_id = 1, ranking_id = `r-${dt}-${customer_id}`) {
  return { dt, ranking_id, customer_id, impressions: [{ item_id: 7, is_order: false }] };
}

export const click = (item_id, click_time, customer_id = 1) => ({ customer_id, item_id, click_time });

/** A shop in which customer 0 has a third of the actions and of the carousels, and many actions are simultaneous. */
export function skewedShop(actions, carousels) {
  let state = 1;
  const below = (limit) => (state = (state * 48_271) % 2_147_483_647) % limit;
  const customer = () => (below(3) === 0 ? 0 : 1 + below(400));
  const events = Array.from({ length: actions }, () => {
    const time = Date.UTC(2025, 6, 1) + below(46 * 24 * 6) * 600_000;
    const written = new Date(time + (below(10) === 0 ? below(5 * DAY) : 0));
    return {
      customer_id: customer(),
      item_id: 1 + below(30),
      action_type: 1 + below(3),
      occurred_at: new Date(time),
      written,
    };
  });
  const impressions = Array.from({ length: carousels }, (_, index) => ({
    dt: dateText(Date.UTC(2025, 7, 15) / DAY - below(20)),
    ranking_id: `r${index}`,
    customer_id: customer(),
    impressions: Array.from({ length: 1 + below(3) }, () => ({ item_id: 1 + below(40), is_order: below(5) === 0 })),
  }));
  return { impressions, events };
}
