import { ReportFeed } from '../../actors/observation/report-feed.ts';
import type { Stm } from '../../actors/replica/api/stm.ts';
import { clientAddressOf } from '../address.ts';
import { nodeClock } from '../clock.ts';
import { json, type Reply, type Route } from './routes.ts';
import type { VoterDirectory } from './voter-directory.ts';

/** What the visualizer asks for: this voter's latest reports, and where the others' are to be had. */
export class ObservationRoute implements Route {
  readonly #stm: () => Stm;
  readonly #directory: VoterDirectory;
  #feed: ReportFeed | undefined;

  constructor(stm: () => Stm, directory: VoterDirectory) {
    this.#stm = stm;
    this.#directory = directory;
  }

  reply(query: URLSearchParams): Reply {
    this.#feed ??= new ReportFeed(this.#stm(), nodeClock);
    return json(200, {
      id: this.#stm().status().id,
      // Release 1 finds the other voters by this, and takes their positions for their ids.
      clientPorts: this.#directory.list().voters.map(clientAddressOf),
      ...this.#feed.read(Number(query.get('cursor'))),
    });
  }

  close(): void {
    this.#feed?.close();
  }
}
