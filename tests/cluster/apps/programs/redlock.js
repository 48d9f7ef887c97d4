// A client of each node counts under one lock over two keys. Prints the count.
const Redis = require('ioredis');
const Redlock = require('redlock');

const clients = process.argv.slice(2).map((port) => new Redis(Number(port), '127.0.0.1'));

async function count(client) {
  const redlock = new Redlock([client], { retryCount: -1, retryDelay: 5, retryJitter: 5 });

  for (let i = 0; i < 20; i++) {
    const lock = await redlock.lock(['lock:a', 'lock:b'], 60000);
    await client.set('count', Number(await client.get('count')) + 1);
    await lock.extend(60000);
    await lock.unlock();
  }
}

Promise.all(clients.map(count)).then(async () => {
  console.log(await clients[0].get('count'));
  clients.forEach((client) => client.disconnect());
});
