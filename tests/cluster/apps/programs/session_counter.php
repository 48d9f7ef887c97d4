<?php
// Adds 1 to a number in one session, 20 times, each under the session's lock. Prints the last.
ini_set('session.save_handler', 'redis');
ini_set('session.save_path', "tcp://127.0.0.1:$argv[1]");
ini_set('session.use_cookies', '0');
ini_set('redis.session.locking_enabled', '1');
ini_set('redis.session.lock_retries', '-1');
ini_set('redis.session.lock_wait_time', '2000');

for ($i = 0; $i < 20; $i++) {
    session_id('shared');
    session_start();
    $count = $_SESSION['count'] = ($_SESSION['count'] ?? 0) + 1;
    session_write_close();
}
echo $count;
