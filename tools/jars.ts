// Java libraries from Maven Central.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { execute, findProgram, installOnce } from './programs.js';

export const hasJava = Boolean(findProgram('java') && findProgram('mvn'));

function coordinates(text: string): string {
  return ['groupId', 'artifactId', 'version']
    .map((tag, index) => `<${tag}>${text.split(':')[index]}</${tag}>`)
    .join('');
}

/** Gives the folder that has `libraries`, each written `group:artifact:version`; with `isAlone`, not what they need. */
export async function fetchJars(name: string, libraries: string[], isAlone = false): Promise<string> {
  const folder = await installOnce(name, libraries.join(), async (target) => {
    if (!hasJava) throw new Error('This needs Java 17 or later, and Maven.');
    const exclusions = isAlone
      ? `<exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion></exclusions>`
      : '';
    const dependencies = libraries.map((text) => `<dependency>${coordinates(text)}${exclusions}</dependency>`).join('');
    writeFileSync(
      join(target, 'pom.xml'),
      `<project><modelVersion>4.0.0</modelVersion>${coordinates('featureloop:jars:1')}<dependencies>${dependencies}</dependencies></project>`,
    );
    const goal = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies';
    const settings = ['-DoutputDirectory=jars', '-DexcludeArtifactIds=log4j-slf4j-impl'];
    await execute('mvn', ['--batch-mode', '--quiet', goal, ...settings], { cwd: target });
  });
  return join(folder, 'jars');
}
