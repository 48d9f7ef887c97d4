// Moves money between two keys, in whichever shards, with node-redis. Usage: transfer.js [PORT]
const { createClient, WatchError } = require("redis");

const AMOUNT = 30;

// Returns false if alice's balance changed before the commit.
async function tryTransfer(client) {
  await client.watch("alice");
  if (Number(await client.get("alice")) < AMOUNT) {
    throw new Error("alice has too little");
  }

  try {
    await client.multi().decrBy("alice", AMOUNT).incrBy("bob", AMOUNT).exec();
    return true;
  } catch (error) {
    if (error instanceof WatchError) {
      return false;
    }
    throw error;
  }
}

async function main() {
  const client = createClient({ url: `redis://127.0.0.1:${process.argv[2] ?? 7400}` });
  await client.connect();
  await client.mSet({ alice: "100", bob: "0" });

  while (!(await tryTransfer(client))) {}

  const [alice, bob] = await client.mGet(["alice", "bob"]);
  console.log(`alice ${alice} bob ${bob}`);
  await client.quit();
}

main();
