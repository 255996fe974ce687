import { sharedCluster } from '../support/local-cluster.js';
import { tellStory } from './story-steps.js';

const cluster = sharedCluster({ spec: { nodes: 3 } });

tellStory(() => cluster);
