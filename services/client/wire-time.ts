/** The last instant that a `Date` can hold. The wire carries later ones, and any publisher may send them. */
const LATEST_MS = 8.64e15;

export const dateOf = (ms: number): Date => new Date(Math.min(ms, LATEST_MS));

export const isoTime = (ms: number): string => dateOf(ms).toISOString();
