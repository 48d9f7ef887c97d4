// Reads a key three times through node-redis's cache, has another node change it, and reads until
// the change shows. Prints the first value, the hits among those three reads, and the last value.
const { setTimeout: sleep } = require('node:timers/promises');
const { BasicClientSideCache, createClient } = require('redis');

const [near, far] = process.argv.slice(2).map((port) => ({ host: '127.0.0.1', port: Number(port) }));

async function main() {
  const cache = new BasicClientSideCache();
  const reader = await createClient({ socket: near, RESP: 3, clientSideCache: cache }).connect();
  const writer = await createClient({ socket: far }).connect();

  await writer.set('colour', 'red');
  const first = await reader.get('colour');
  await reader.get('colour');
  await reader.get('colour');
  const hits = cache.stats().hitCount;

  await writer.set('colour', 'green');
  while ((await reader.get('colour')) === first) {
    await sleep(5);
  }
  console.log(first, hits, await reader.get('colour'));
  await Promise.all([reader.close(), writer.close()]);
}

main();
