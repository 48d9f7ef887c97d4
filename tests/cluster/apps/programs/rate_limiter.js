// A client of each node asks 100 times at once for one of 50 points. Prints how many were granted.
const Redis = require('ioredis');
const { RateLimiterRedis, RateLimiterRes } = require('rate-limiter-flexible');

const clients = process.argv.slice(2).map((port) => new Redis(Number(port), '127.0.0.1'));

async function isGranted(limiter) {
  try {
    return Boolean(await limiter.consume('user'));
  } catch (refusal) {
    if (refusal instanceof RateLimiterRes) {
      return false;
    }
    throw refusal;
  }
}

const answers = clients.flatMap((storeClient) => {
  const limiter = new RateLimiterRedis({ storeClient, points: 50, duration: 600 });
  return Array.from({ length: 100 }, () => isGranted(limiter));
});

Promise.all(answers).then((granted) => {
  console.log(granted.filter(Boolean).length);
  clients.forEach((client) => client.disconnect());
});
