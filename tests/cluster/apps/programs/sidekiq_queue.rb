# A Sidekiq application. See test_job_queues.py for what each queue's program does.
ENV['REDIS_URL'] = "redis://127.0.0.1:#{ENV.fetch('PORT')}"

require 'sidekiq'

Redis.silence_deprecations = true

class Note
  include Sidekiq::Worker

  def perform(job)
    File.write(ENV.fetch('DONE_FILE'), "#{job}\n", mode: 'a')
  end
end

if Sidekiq.server?
  Sidekiq.options[:poll_interval_average] = 0.2
elsif ARGV[0] == 'produce'
  $stdout.sync = true
  $stdin.each_line(chomp: true) do |job|
    # Every tenth goes through the sorted set of scheduled jobs, which a script empties.
    job.end_with?('0') ? Note.perform_in(0.5, job) : Note.perform_async(job)
    puts job
  end
else
  exec 'sidekiq', '--require', __FILE__, '--concurrency', '4', '--timeout', '1'
end
