import { ReportFeed } from '../../actors/observation/report-feed.ts';
import type { Stm } from '../../actors/replica/api/stm.ts';
import { hostAndPort, type PeerAddress } from '../address.ts';
import { nodeClock } from '../clock.ts';
import { json, type Reply, type Route } from './routes.ts';

export interface Observed {
  stm(): Stm;
  peers: readonly PeerAddress[];
}

/** What the visualizer asks for: this voter's latest reports, and where the others' are to be had. */
export class ObservationRoute implements Route {
  readonly #observed: Observed;
  #feed: ReportFeed | undefined;

  constructor(observed: Observed) {
    this.#observed = observed;
  }

  reply(query: URLSearchParams): Reply {
    const { stm, peers } = this.#observed;
    this.#feed ??= new ReportFeed(stm(), nodeClock);
    return json(200, {
      id: stm().status().id,
      clientPorts: peers.map(({ host, clientPort }) => (clientPort ? hostAndPort(host, clientPort) : null)),
      ...this.#feed.read(Number(query.get('cursor'))),
    });
  }

  close(): void {
    this.#feed?.close();
  }
}
