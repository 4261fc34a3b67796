export type { Format } from '../../../machines/format-versions.ts';
export type { Ballot, FailureModel, ReplicaId, Slot } from '../../../machines/vocabulary.ts';
export type { Access, Logger } from '../../ports.ts';
export type { CommonOptions, Tuning } from '../settings.ts';
export type { Cause, Phase, Status, VoterStatus } from '../status/status.ts';
export type { CommitListener, RecoveryListener, Storage } from './application.ts';
export type { Stm } from './stm.ts';
export type { ChangeOptions } from './voter-changes.ts';
