require "sidekiq"

# A failed test shows only the end of the log, which is to have the errors.
Redis.silence_deprecations = true
Sidekiq.logger.level = Logger::WARN

class Job
  include Sidekiq::Worker

  def perform(number)
    Sidekiq.redis do |redis|
      redis.multi do |transaction|
        transaction.sadd("done:sidekiq", [number])
        transaction.incr("runs:sidekiq")
      end
    end
  end
end

if $PROGRAM_NAME == __FILE__
  1000.times do |number|
    signal = {100 => "resharding", 900 => "resharded"}[number]
    sleep 0.05 while signal && !Sidekiq.redis { |redis| redis.exists?(signal) }
    Job.set(queue: %w[high default low mail][number % 4]).perform_async(number)
  end
end
