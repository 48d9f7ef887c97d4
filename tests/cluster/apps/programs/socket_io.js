// A socket.io server on each node, with one browser each. The first server broadcasts, and lists
// the sockets of all. Prints what the browsers heard, and the number of sockets.
const { once } = require('node:events');
const http = require('node:http');
const { createAdapter } = require('@socket.io/redis-adapter');
const Redis = require('ioredis');
const { Server } = require('socket.io');
const { io: connect } = require('socket.io-client');

async function start(port) {
  const publisher = new Redis(Number(port), '127.0.0.1');
  const subscriber = publisher.duplicate();
  const web = http.createServer().listen(0, '127.0.0.1');
  const server = new Server(web, { adapter: createAdapter(publisher, subscriber) });

  await once(web, 'listening');
  await subscriber.ping(); // behind the adapter's subscriptions

  const browser = connect(`http://127.0.0.1:${web.address().port}`);
  await new Promise((resolve) => browser.once('connect', resolve));
  return { server, heard: new Promise((resolve) => browser.once('news', resolve)) };
}

async function main() {
  const nodes = await Promise.all(process.argv.slice(2).map(start));

  nodes[0].server.emit('news', 'hello');
  const heard = await Promise.all(nodes.map((node) => node.heard));
  console.log(...heard, (await nodes[0].server.fetchSockets()).length);
  process.exit();
}

main();
