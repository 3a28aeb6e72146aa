// What the page is given. Times are minutes since 1970 on the wall clock of the results' zone.

export const DAY_MINUTES = 1440;

/** What the data shows of why a feature differs. */
export interface Cause {
  kind: 'lag' | 'midnight' | 'precision' | 'factor' | 'default' | 'missingOnline' | 'missingOffline';
  title: string;
  evidence: string;
  advice: string;
}

/** The stretch of time in which a feature differs. */
export interface Incident {
  since: number;
  /** Absent while it goes on. */
  until?: number;
  /** Whether it is there from the feature's first rows on, so that it may have begun earlier. */
  isFromStart: boolean;
  /** The share of values that differ in it. */
  rate: number;
}

export interface FeatureEntry {
  /** What links call it: its name, after its join's where there are several. */
  id: string;
  name: string;
  group: string;
  incident?: Incident;
  causes: Cause[];
}

export interface Overview {
  title: string;
  timezone: string;
  /** Since 1970, in order. Null comes first, and stands for the rows with no time. */
  days: (number | null)[];
  /** Each day is divided into slots of this many minutes. */
  slotMinutes: number;
  /** The worst first. */
  features: FeatureEntry[];
  /** Base64 of little-endian float32: for each feature and slot, the rows compared and those that differ. */
  cells: string;
  warnings: string[];
  notes: string[];
}

/** An item for each of some spans of time. */
export interface Counts {
  total: number[];
  mismatch: number[];
  missing: number[];
  extra: number[];
}

/** p5, p50 and p95, each with an item for each span. */
export type Band = [(number | null)[], (number | null)[], (number | null)[]];

/** Opened only when its feature is. */
export interface Detail extends Counts {
  stepMinutes: number;
  times: (number | null)[];
  logged?: Band;
  backfilled?: Band;
  /** Of all days. */
  metrics: Record<string, number | number[]>;
  /** Keys, time, logged and backfilled, as text. */
  examples: [string, string, string, string][];
}

export function slotsPerDay({ slotMinutes }: Pick<Overview, 'slotMinutes'>): number {
  return Math.ceil(DAY_MINUTES / slotMinutes);
}

/** What features are ranked by. A fault that began lately counts at its present rate, however long the calm before. */
export function severity(rate: number, incident: Incident | undefined): number {
  return rate > 0 && incident && incident.until === undefined ? Math.max(rate, incident.rate) : rate;
}

/** `YYYY-MM-DD HH:MM` */
export function clockText(minutes: number): string {
  return new Date(minutes * 60_000).toISOString().slice(0, 16).replace('T', ' ');
}
