export type UploadsTables = Record<never, never>;
