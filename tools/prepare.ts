// Installs the real components that the tests start, so that no test spends its time on that.

import { hasJava } from './jars.js';
import { kafkaJars } from './kafka.js';
import { hasPython, pythonEnvironment } from './python.js';
import { installSpark } from './spark.js';
import { installAzurite } from './stores.js';

await Promise.all([installAzurite(), hasPython && pythonEnvironment(), hasJava && kafkaJars()]);
if (hasPython && hasJava) await installSpark();
