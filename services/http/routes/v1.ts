import type { Api, ClientOf } from "../api.js";
import { checkQueryEncoding } from "../url-encoding.js";
import { useRequestSignals } from "../request-signal.js";
import { addClusterRoutes } from "./cluster.js";
import { addDeadLetterRoutes } from "./dead-letters.js";
import { addEventRoute } from "./events.js";
import { addPublishRoute } from "./publish.js";
import { addPullRoutes } from "./pull.js";
import { addRightsRoutes } from "./rights.js";
import { addSubscriptionRoutes } from "./subscriptions.js";
import { addTopicRoutes } from "./topics.js";

export function addV1Routes(api: Api, clientOf: ClientOf): void {
  api.addHook("onRequest", checkQueryEncoding);
  const signalOf = useRequestSignals(api);
  addClusterRoutes(api, clientOf);
  addTopicRoutes(api, clientOf);
  addSubscriptionRoutes(api, clientOf);
  addDeadLetterRoutes(api, clientOf);
  addRightsRoutes(api, clientOf);
  addPullRoutes(api, clientOf, signalOf);
  addEventRoute(api, clientOf, signalOf);
  void api.register((scope: Api, _options, done) => {
    addPublishRoute(scope, clientOf);
    done();
  });
}
