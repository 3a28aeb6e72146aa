// The options and results of the history job. `docs/history.md` explains them.

import type { TableInput } from '../input.js';
import type { ReadOptions, SpillOptions } from '../options.js';

/** Any of these may be absent. */
export interface ActionInputs {
  /** `customer_id`, `item_id`, `click_time` */
  clicks?: TableInput;
  /** `customer_id`, `config_id`, `occurred_at` */
  atc?: TableInput;
  /** `customer_id`, `config_id`, `order_date` */
  orders?: TableInput;
  /** Actions of any type: `customer_id`, `item_id`, `action_type`, `occurred_at` */
  events?: TableInput;
}

export interface HistoryInputs extends ActionInputs {
  /** `dt`, `ranking_id`, `customer_id`, and `impressions`, a list of `{ item_id, is_order }` */
  impressions: TableInput;
}

/** One object serves all the stages; each takes what concerns it. `timezone` also decides where days start. */
export interface HistoryOptions extends ReadOptions, SpillOptions {
  /** The calendar days of impressions to keep, counted back from the latest. Default: 14. */
  trainDays?: number;
  /** How many days before a carousel's day its history reaches. Default: 365. */
  lookbackDays?: number;
  /** The length of a history. Default: 1000. */
  maxActions?: number;
  /** One row for each shown item, with `impression_item_id` and `is_order` in place of `impressions`. */
  explode?: boolean;
  /** Keeps only the latest of the actions that have one item and type: of each run of them, or of all. */
  dedup?: 'consecutive' | 'all';
  /** What orders actions of one moment and type: the greater item first (default), or the later row of the input. */
  tieBreak?: 'item' | 'input';
  /** Where the zeros go. Default: `right`. */
  pad?: 'left' | 'right' | 'none';
  /** Adds `action_ages`: the seconds from each action to the start of the carousel's day, rounded up. */
  withTimes?: boolean;
  /** Adds `history_length`: the count of actions before padding. */
  withLength?: boolean;
  /** The column that says when an action was written down. It is in no history until the day after. */
  arrivalColumn?: string;
  /** Your own columns, by role or by input and role: `{ customer_id: 'user', 'clicks.time': 'ts' }`. */
  map?: Record<string, string>;
  /** Your own types of action, numbered from 1: `{ view: 1, like: 2, order: 3 }`. */
  actionTypes?: Record<string, number>;
}

export interface HistoryFolderOptions extends Omit<HistoryOptions, 'quarantine'> {
  /** Default: `out/training_inputs`. */
  out?: string | URL;
  /** With `false`, writes to `out` itself, and not to a folder in it that is named for the time. */
  runFolder?: boolean;
  /** Default: `quarantine`. */
  onError?: 'fail' | 'quarantine';
  /** Also counts `actionsOnImpressionDays`. */
  externalUpstreamScan?: boolean;
}

/** What a run found in its data, as in `_quality.json`. */
export interface HistoryQuality {
  qualityVersion: number;
  firstDay: string;
  lastDay: string;
  /** `rowsIn` is the sum of the others. A filtered row is sound, and outside the days that the run needs. */
  inputs: Partial<Record<keyof HistoryInputs, { rowsIn: number; kept: number; filtered: number; quarantined: number }>>;
  futureActions: number;
  exactDuplicates: number;
  /** Actions and shown items whose id is the pad value. */
  zeroItemIds: number;
  /** Actions whose `dt` is not the day of their time. */
  dtMismatches: number;
  emptyCarousels: number;
  nullLabels: number;
  /** Null when no type of action is named `order`. */
  labelsWithoutOrder: number | null;
  /** One for each customer and day. */
  histories: number;
  emptyHistories: number;
  historiesOutOfOrder: number;
  /** Histories that hold an action of their own day or later. Anything but 0 is a fault of featureloop's. */
  leakingHistories: number;
  actionsOnImpressionDays?: number;
}

export interface HistorySummary {
  /** The run's folder. */
  folder: string;
  rows: number;
  quarantined: number;
  quality: HistoryQuality;
  stages: { name: string; seconds: number }[];
  spilledBytes: number;
  warnings: string[];
}
