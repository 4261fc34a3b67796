export type { FailureModel } from '../../machines/vocabulary.ts';
export type { Logger } from '../ports.ts';
export type { CommitListener, RecoveryListener, Storage } from './application.ts';
export type { CommonOptions, Tuning } from './settings.ts';
export type { Cause, Phase, Status } from './status.ts';
export type { Stm } from './stm.ts';
