import java.nio.file.*;
import java.time.Duration;
import java.util.*;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.*;
import org.apache.kafka.common.utils.Utils;

/** Kafka's own clients, as witnesses: `SERVERS consume TOPIC...`, and `SERVERS produce FILE`. */
public class Probe {
  public static void main(String[] args) throws Exception {
    if (args[1].equals("consume")) consume(args[0], Arrays.copyOfRange(args, 2, args.length));
    else produce(args[0], Files.readAllLines(Path.of(args[2])));
  }

  /** Prints each record's topic, partition, the partition that Java gives its key, key and value. */
  static void consume(String servers, String[] topics) {
    var bytes = new ByteArrayDeserializer();
    try (var consumer = new KafkaConsumer<>(Map.<String, Object>of("bootstrap.servers", servers), bytes, bytes)) {
      var partitions = Arrays.stream(topics).flatMap(topic -> consumer.partitionsFor(topic).stream())
          .map(info -> new TopicPartition(info.topic(), info.partition())).toList();
      consumer.assign(partitions);
      consumer.seekToBeginning(partitions);
      var ends = consumer.endOffsets(partitions);
      var out = new StringBuilder();
      while (partitions.stream().anyMatch(partition -> consumer.position(partition) < ends.get(partition))) {
        for (var record : consumer.poll(Duration.ofMillis(200))) {
          var key = record.key();
          var due = key == null ? -1 : Utils.toPositive(Utils.murmur2(key)) % consumer.partitionsFor(record.topic()).size();
          out.append(String.join(" ", record.topic(), "" + record.partition(), "" + due,
              key == null ? "-" : Base64.getEncoder().encodeToString(key), Base64.getEncoder().encodeToString(record.value()))).append('\n');
        }
      }
      System.out.print(out);
    }
  }

  /** Each line is a topic; a codec, or `abort` or `commit` for a transaction; and values, where `-` is null. */
  static void produce(String servers, List<String> lines) throws Exception {
    for (var line : lines) {
      var words = line.split(" ");
      var isTransaction = words[1].equals("abort") || words[1].equals("commit");
      var settings = new HashMap<String, Object>(Map.of("bootstrap.servers", servers));
      settings.put(isTransaction ? "transactional.id" : "compression.type", isTransaction ? "probe" : words[1]);
      try (var producer = new KafkaProducer<>(settings, new ByteArraySerializer(), new ByteArraySerializer())) {
        if (isTransaction) {
          producer.initTransactions();
          producer.beginTransaction();
        }
        var sent = new ArrayList<java.util.concurrent.Future<RecordMetadata>>();
        for (int index = 2; index < words.length; index++) {
          var value = words[index].equals("-") ? null : Base64.getDecoder().decode(words[index]);
          sent.add(producer.send(new ProducerRecord<>(words[0], ("" + index).getBytes(), value)));
        }
        for (var future : sent) future.get();
        if (words[1].equals("abort")) producer.abortTransaction();
        if (words[1].equals("commit")) producer.commitTransaction();
      }
    }
  }
}
